name: Italy, national measures and shared beds
description: Under the national policy, regions that overflow send patients to those with free beds.
extends: italy/national
controllers:
  beds: {type: share_beds, limit: 20}
