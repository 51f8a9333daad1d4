# Kept as released, since the published tables depend on it: the populations of Tuscany and
# Trentino-Alto Adige are swapped. Use `italy` for real work.
extends: italy
name: Italy, as in the preprint
credit: >-
  Inputs of the preprint of Della Rossa et al., as released by the authors in May 2020
  (github.com/diBernardoGroup/Network-model-of-the-COVID-19). Counts of 1 May 2020: Dipartimento
  della Protezione Civile. Commuting: ISTAT census 2011. Rail, air and ferry: the authors' estimates.
regions: regions.csv
defaults: {zeta_0: 0.016, zeta_1: 0.0013}
