name: Germany, regional measures
description: The paper's regional policy, with Italy's rates and an assumed outbreak.
extends: paper/regional
network:
  extends: germany
  # Assumed: Italy's infected and hospital patients per head in May 2020.
  per_100k: {I: 30, Q: 130, H: 30}
