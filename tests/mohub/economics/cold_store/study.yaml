# A cold store with a truck depot, on a tariff of the American kind. Its meter's table is made by the test.
name: Cold store
units: {power: kW, currency: USD}
horizon: {start: 2025-01-01, end: 2026-01-01, timezone: America/Chicago}
series:
  lights: {file: meter.csv, column: Site, unit: kW}
  cold: {file: meter.csv, column: Refrigeration, unit: kW}
  sun: {file: meter.csv, column: Sun}
  tariff:
    rates:
      - {value: 0.16, hours: "13:00-19:00", months: [6, 7, 8, 9]}
      - {value: 0.09}
carriers: {electricity: {}, cooling: {}}
discount_rate: 0.06
components:
  utility:
    type: market
    carrier: electricity
    price: tariff
    max_import: 2500
    export_price: 0.025
    max_export: 900
    net_metering: true
    export_total: 400000
    fixed_fee: 4200
    emissions: {co2: 0.42}
    tiers: [{above: 150000, surcharge: 0.015}]
    demand_charges:
      facilities: {price: 6.5, ratchet: {share: 0.8}}
      summer on-peak: {price: 14, hours: "13:00-19:00", days: [mon, tue, wed, thu, fri], months: [6, 7, 8, 9]}
  offices: {type: demand, carrier: electricity, profile: lights}
  freezers: {type: demand, carrier: cooling, profile: cold, lost_load_cost: 3}
  old_chiller:
    type: converter
    input: electricity
    outputs: {cooling: {efficiency: 2.1, max: 1500}}
    existing: {upkeep: 42000}
  chiller:
    type: converter
    input: electricity
    catalogue: {file: chillers.csv, count: 3, at_most: 1, columns: {size: Capacity, price: Installed cost, outputs.cooling.efficiency: COP}}
    size: {lifetime: 18, grant: 10%}
  ice_store:
    type: storage
    carrier: cooling
    initial_level: cyclic
    charge: {max: 15%, efficiency: 0.92}
    discharge: {max: 25%}
    size: {max: 6000, capital_cost: 55, lifetime: 25}
  roof_pv: {type: generator, carrier: electricity, profile: sun, size: {max: 1500, capital_cost: 1350, grant: 30%, lifetime: 25, upkeep: 17}}
  carport_pv: {type: generator, carrier: electricity, profile: sun, size: {max: 600, capital_cost: 2400, grant: 30%, lifetime: 25, upkeep: 17}}
  battery:
    type: storage
    carrier: electricity
    initial_level: cyclic
    charge: {max: 50%, efficiency: 0.94}
    discharge: {max: 50%, efficiency: 0.94}
    size: {max: 2000, capital_cost: 420, lifetime: 12}
shared_limits:
  interconnection: {of: [roof_pv, carport_pv], max: 1700}
uncertainty:
  futures:
    as today: {probability: 0.6}
    second shift: {probability: 0.4, set: {series.cold.scale: 1.2, series.lights.scale: 1.3}}
economics: {years: 25, escalation: {utility: 0.015}}
limits: {investment: 3.5e6}
periods: {length: 1d, count: 12, keep_highest: [cold]}
objectives: [cost, emissions]
front: {points: 4}
solver: {gap: 0.01}
