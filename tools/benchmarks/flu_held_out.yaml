# For each flu season, the settings that a search (CMA-ES) found on the other two seasons alone.
2022-23:
  network.per_100k: {I: 10.4, R: 1400}
  parameters: {beta: 0.362, waning: 0.017, swing: 0.0701, holiday_rise: 0.134, holiday_fall: 0.142,
               imports: 5.8e-07, admitted: 0.00244}
  surveillance.admissions.noise: 0.0893
  drift:
    beta: {sd: 0.112, shared: 0.0203, days: 3.65}
    contacts: {sd: 0.0115, shared: 0.018, days: 59.9}
    admitted: {sd: 0.0842, shared: 0.195, days: 67.8}
  ensemble.draw:
    I: {mean: 9.97, sd: 98.9}
    admitted: {mean: 1.05, sd: 0.347}
    beta: {sd: 0.0103}
    swing: {sd: 0.298}
    peak_day: {mean: 353.0}
2023-24:
  network.per_100k: {I: 127.0, R: 4700}
  parameters: {beta: 0.384, waning: 0.011, swing: 0.104, holiday_rise: 0.0403, holiday_fall: 0.133,
               imports: 8.6e-07, admitted: 0.002}
  surveillance.admissions.noise: 0.173
  drift:
    beta: {sd: 0.0562, shared: 0.0405, days: 3.78}
    contacts: {sd: 0.024, shared: 0.0122, days: 47.1}
    admitted: {sd: 0.465, shared: 0.179, days: 71.8}
  ensemble.draw:
    I: {mean: 1.77, sd: 2.58}
    admitted: {mean: 1.03, sd: 0.239}
    beta: {sd: 0.00599}
    swing: {sd: 0.0447}
    peak_day: {mean: 321.0}
2024-25:
  network.per_100k: {I: 18.1, R: 2500}
  parameters: {beta: 0.39, waning: 0.0127, swing: 0.0636, holiday_rise: 0.047, holiday_fall: 0.144,
               imports: 4.8e-08, admitted: 0.00156}
  surveillance.admissions.noise: 0.141
  drift:
    beta: {sd: 0.0416, shared: 0.0624, days: 9.28}
    contacts: {sd: 0.0132, shared: 0.0312, days: 73.3}
    admitted: {sd: 0.173, shared: 0.174, days: 48.7}
  ensemble.draw:
    I: {mean: 7.78, sd: 60.1}
    admitted: {mean: 1.05, sd: 0.352}
    beta: {sd: 0.0203}
    swing: {sd: 0.194}
    peak_day: {mean: 340.0}
