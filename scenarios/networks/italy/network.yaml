name: Italy
credit: >-
  Inputs of Della Rossa et al., Nature Communications 11, 5106 (2020), as released by the authors.
  Counts of 1 May 2020: Dipartimento della Protezione Civile. Commuting: ISTAT census 2011. Rail,
  air and ferry: the authors' estimates. GDP for 2018: Eurostat. Centroids: from ISTAT boundaries.
regions: regions.csv
fluxes: fluxes.csv
defaults: {zeta_0: 0.0168, zeta_1: 0.0068}
currency: million EUR
