name: Fixed cycles
extends: italy/regional
plugins: [cycles.py]
controllers:
  lockdown: null
  cycles: {type: Cycles, locked_days: 12, open_days: 2}
