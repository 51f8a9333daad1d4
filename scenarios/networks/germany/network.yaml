name: Germany
credit: >-
  Population: Destatis. ICU beds on 1 May 2020: RKI/DIVI. GDP for 2019: Eurostat. Commuters:
  Bundesagentur für Arbeit, as processed by MEmilio (which scales long trips down), summed by Land.
regions: regions.csv
fluxes: {file: fluxes.csv, mode: commute}
costs: {share_of_gdp: 0.36}  # Assumed: Italy's share.
currency: million EUR
