name: Germany, national measures
description: The paper's national policy, on the same assumptions.
extends: regional.yaml
controllers:
  lockdown: {type: national}
