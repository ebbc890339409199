# A made-up brewery that buys power a day ahead and commits a gas engine, against uncertain batches, wind and prices.
format: 1
name: Brewery
horizon: {steps: 24, step: 1h}

series:
  price: [0.09, 0.08, 0.08, 0.08, 0.09, 0.11, 0.16, 0.21, 0.2, 0.16, 0.13, 0.11, 0.1, 0.1, 0.11, 0.13, 0.17, 0.23, 0.26, 0.22, 0.17, 0.14, 0.12, 0.1]
  late: [0.19, 0.18, 0.18, 0.18, 0.19, 0.21, 0.26, 0.31, 0.3, 0.26, 0.23, 0.21, 0.2, 0.2, 0.21, 0.23, 0.27, 0.33, 0.36, 0.32, 0.27, 0.24, 0.22, 0.2]
  grid_co2: [0.21, 0.2, 0.2, 0.2, 0.22, 0.27, 0.35, 0.4, 0.36, 0.28, 0.2, 0.15, 0.13, 0.14, 0.18, 0.26, 0.36, 0.44, 0.47, 0.43, 0.36, 0.3, 0.26, 0.23]
  power: [380, 370, 370, 380, 450, 620, 900, 980, 990, 960, 940, 900, 860, 920, 950, 930, 880, 760, 640, 560, 480, 430, 400, 390]
  steam: [300, 300, 900, 1400, 1400, 600, 500, 1300, 1500, 800, 500, 1200, 1500, 900, 500, 1100, 1400, 700, 400, 600, 700, 400, 300, 300]
  water: [150, 300, 400, 200, 150, 400, 550, 400, 300, 500, 550, 350, 300, 500, 550, 350, 300, 450, 600, 650, 400, 200, 150, 150]
  cold: [350, 340, 340, 350, 520, 640, 480, 420, 450, 680, 620, 500, 520, 720, 680, 540, 520, 690, 600, 450, 400, 380, 360, 350]
  wind: [8, 8.2, 8.1, 7.8, 7.4, 7, 6.5, 6.1, 6, 6.2, 6.6, 7, 7.4, 7.6, 7.5, 7.1, 6.5, 6, 5.8, 6, 6.5, 7, 7.5, 7.8]

carriers: {power: {}, gas: {}, steam: {}, water: {surplus: allowed}, cold: {}}

components:
  ahead: {type: market, carrier: power, price: price, day_ahead: true, max_import: 2000, emissions: {co2: grid_co2}}
  late:
    type: market
    carrier: power
    price: late
    max_import: 1500
    export_price: 0.04
    max_export: 1200
    emissions: {co2: grid_co2}
  gas: {type: market, carrier: gas, price: 0.052, emissions: {co2: 0.202}}
  turbine: {type: wind, carrier: power, speed: wind, rated_power: 800, cut_in: 3, rated_speed: 12, cut_out: 25}
  engine:
    type: converter
    input: gas
    outputs:
      power: {efficiency: 0.4, min: 300, max: 650, cost: 0.012}
      water: {efficiency: 0.42}
    commitment: {start_cost: 35, min_up: 3h, min_down: 2h}
  boiler: {type: converter, input: gas, outputs: {steam: {efficiency: 0.9, max: 1800}}}
  electrode: {type: converter, input: power, outputs: {steam: {efficiency: 0.99, max: 700}}}
  exchanger: {type: converter, input: steam, outputs: {water: {efficiency: 0.97, max: 700}}}
  pump: {type: converter, input: power, outputs: {water: {efficiency: 3.1, max: 350}}}
  chiller: {type: converter, input: power, outputs: {cold: {efficiency: 3.4, max: 800}}}
  bottling: {type: demand, carrier: power, profile: power, lost_load_cost: 4, shifting: {share: 0.15, cost: 0.03}}
  kettles: {type: demand, carrier: steam, profile: steam, lost_load_cost: 2}
  cleaning: {type: demand, carrier: water, profile: water, lost_load_cost: 1}
  cellars: {type: demand, carrier: cold, profile: cold, lost_load_cost: 2}
  accumulator:
    type: storage
    carrier: steam
    capacity: 1200
    initial_level: 50%
    standing_loss: 0.02
    charge: {max: 500, efficiency: 0.96}
    discharge: {max: 700, efficiency: 0.96}
  tank: {type: storage, carrier: water, capacity: 2500, initial_level: 40%, charge: {max: 600}, discharge: {max: 600}}
  glycol:
    type: storage
    carrier: cold
    capacity: 900
    initial_level: 50%
    charge: {max: 250, efficiency: 0.93}
    discharge: {max: 300}

uncertainty:
  samples: 1000
  inputs:
    power: {relative_std: 0.08, autocorrelation: 0.8}
    steam: {relative_std: 0.15, autocorrelation: 0.4}
    water: {relative_std: 0.15, autocorrelation: 0.5}
    cold: {relative_std: 0.1, autocorrelation: 0.8}
    wind: {distribution: weibull, relative_std: 0.25, autocorrelation: 0.9}
    late: {relative_std: 0.12, autocorrelation: 0.7}

objectives: [cost, emissions]
