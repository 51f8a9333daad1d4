name: Lombardy opens
description: Lombardy alone reopens, and travel stays cut (Figure 2).
extends: lombardy-opens-free-travel.yaml
controllers:
  travel: {type: schedule, travel: 0.3}
