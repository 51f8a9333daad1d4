name: Proportional-integral
extends: italy/regional
plugins: [proportional_integral.py]
controllers:
  lockdown: null
  steer: {type: ProportionalIntegral, target: 0.10}
