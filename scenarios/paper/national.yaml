name: Intermittent national measures
description: All regions lock and open on the national ICU load (Figure 3c).
extends: regional.yaml
controllers:
  lockdown: {type: national}
