name: Italy, predictive control
description: Each week, the lowest lockdown levels that keep the forecast ICU load under a limit.
extends: regional.yaml
controllers:
  lockdown: {type: predictive, limit: 0.5}
