name: Regional measures with testing
description: Lower thresholds, and 2.5 times the testing (Figure 4).
extends: regional.yaml
controllers:
  lockdown: {close_at: 0.10, open_at: 0.05}
  testing: {type: testing, factor: 2.5}
