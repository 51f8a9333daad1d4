name: Vaccination against a new variant
description: Italy's regional policy, with vaccines from September and a variant from December.
extends: italy/regional
model: sveiqhrd
changes:
  2020-09-01: {nu: 0.006}
  2020-12-01: {beta: 0.5}
ensemble: {members: 1000}
