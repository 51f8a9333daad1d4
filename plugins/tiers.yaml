name: Colour tiers
extends: italy/regional
plugins: [tiers.py]
controllers:
  lockdown: null
  colours: {type: Tiers}
