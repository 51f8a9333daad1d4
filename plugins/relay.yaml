name: Relay as a plugin
extends: italy/regional
plugins: [relay.py]
controllers:
  lockdown: null
  relay: {type: Relay}
