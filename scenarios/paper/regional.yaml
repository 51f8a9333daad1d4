name: Intermittent regional measures
description: Each region locks and opens on its own ICU load (Figure 3a,b).
extends: no-measures.yaml
controllers:
  lockdown: {type: regional, close_at: 0.20, open_at: 0.10, min_days: 8, delay: 1, initially: locked}
  travel: {type: flux, factor: 0.3}
