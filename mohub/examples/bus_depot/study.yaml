# A bus depot from its weekly timetable: how many chargers, what power and connection, and each bus's schedule.
format: 1
name: The bus depot
units: {power: kW, currency: EUR}
horizon: {start: 2025-03-03 12:00, end: 2025-03-10 12:00, step: 15min, timezone: Europe/Berlin}

series:  # The timetable and all prices are invented.
  price:
    rates:
      - {value: 0.13, hours: "00:00-05:00"}
      - {value: 0.27, hours: ["07:00-09:00", "17:00-21:00"], days: [mon, tue, wed, thu, fri]}
      - {value: 0.19}
  workshop_load:
    rates:
      - {value: 90, hours: "06:00-18:00", days: [mon, tue, wed, thu, fri]}
      - {value: 35}

carriers: {electricity: {}}
discount_rate: 0.04

components:
  workshop: {type: demand, carrier: electricity, profile: workshop_load}
  grid:
    type: market
    carrier: electricity
    price: price
    emissions: {co2: 0.38}
    max_import: 400
    size: {max: 2500, module: 100, capital_cost: 180, lifetime: 30}
    peak_charge: {price: 11, per: month}
  charging:
    type: fleet
    carrier: electricity
    sessions: {file: timetable.csv}
    charge: {max: 150, efficiency: 0.94}
    lost_load_cost: 20
    charger_sharing: true  # A switchboard hands the chargers on among the parked buses.
    size: {max: 40, capital_cost: 14000, lifetime: 12, upkeep: 400}
    power_size: {max: 3000, module: 50, capital_cost: 320, lifetime: 12}

economics:
  baseline:  # Without planning: a charger for each bus, half of which can run at full power.
    charging.size.chosen: 30
    charging.power_size.chosen: 2250
    grid.size.chosen: 2000
  measures: false
