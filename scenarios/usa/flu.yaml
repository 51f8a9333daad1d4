name: USA, influenza
description: A prior for weekly hospital admissions. Set start to a date in August.
# The numbers were chosen to forecast the seasons 2022-23 to 2024-25 well. They are no measurements.
network: {extends: usa, per_100k: {I: 33, R: 2000}}
model: sirs
solver: euler  # They were chosen with daily steps.
start: 2024-08-15
days: 280
parameters: {beta: 0.38, gamma: 0.33, waning: 0.013, swing: 0.08, peaks: 1,
             holiday_rise: 0.07, holiday_fall: 0.135, imports: 3.0e-7, admitted: 0.0025}
surveillance:
  admissions: {flow: [I, R], share: admitted, every: week, noise: 0.16, hub_target: wk inc flu hosp}
drift:
  beta: {sd: 0.07, shared: 0.045, days: 6}
  contacts: {sd: 0.03, shared: 0.03, days: 60}
  admitted: {sd: 0.25, shared: 0.35, days: 120}
ensemble:
  members: 500
  draw:
    I: {distribution: lognormal, mean: 2, sd: 3.5, relative: true}
    admitted: {distribution: lognormal, mean: 1.04, sd: 0.3, relative: true}
    beta: {distribution: normal, mean: 1, sd: 0.025, relative: true, shared: true}
    swing: {distribution: normal, mean: 1, sd: 0.13, relative: true, shared: true}
    peak_day: {distribution: normal, mean: 340, sd: 10, shared: true}
    holiday_rise: {distribution: gamma, mean: 1, sd: 0.3, relative: true, shared: true}
    holiday_fall: {distribution: gamma, mean: 1, sd: 0.3, relative: true, shared: true}
