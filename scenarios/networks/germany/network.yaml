name: Germany
credit: >-
  Population: Destatis. ICU beds on 1 May 2020: RKI/DIVI. GDP for 2019: Eurostat. Commuters:
  Bundesagentur für Arbeit, as processed by MEmilio (which scales long trips down), summed by Land.
  The state on 10 May 2020 was fitted by epinet to RKI cases (as processed by CoSMic), RKI weekly
  deaths (CC BY 4.0) and DIVI ICU patients.
# In fitted.csv the data determine rho, and the death rate for a given number in hospital. The
# detection rate, icu_share and the rates into and out of quarantine and hospital are assumed.
regions: [regions.csv, fitted.csv]
fluxes: {file: fluxes.csv, mode: commute}
costs: {share_of_gdp: 0.36}  # Assumed: Italy's share.
currency: million EUR
