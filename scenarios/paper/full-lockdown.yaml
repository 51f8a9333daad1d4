name: Full lockdown
description: Every region stays locked, and travel is free (Figure S3).
extends: no-measures.yaml
controllers:
  lockdown: {type: schedule, lockdown: 1}
