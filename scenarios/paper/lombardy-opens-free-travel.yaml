name: Lombardy opens, free travel
description: Lombardy alone reopens, and travel is free (Figure S1).
extends: full-lockdown.yaml
controllers:
  lockdown: {lockdown: {default: 1, lombardy: 0}}
