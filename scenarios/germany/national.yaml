name: Germany, national measures
description: The paper's national policy, from the same state.
extends: regional.yaml
controllers:
  lockdown: {type: national}
