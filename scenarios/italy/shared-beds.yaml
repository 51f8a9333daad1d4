name: Italy, national measures and shared beds
description: Under the national policy, regions that are nearly full send patients to those with free beds.
extends: italy/national
controllers:
  beds: {type: share_beds, above: 0.8, up_to: 0.8, limit: 50}
