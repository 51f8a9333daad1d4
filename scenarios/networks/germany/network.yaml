name: Germany
credit: >-
  Population: Destatis. ICU beds on 1 May 2020: RKI/DIVI. GDP for 2019: Eurostat. Commuters:
  Bundesagentur für Arbeit, as processed by MEmilio (which scales long trips down), summed by Land.
  The state on 10 May 2020 was fitted by epinet to RKI cases (as processed by CoSMic), RKI weekly
  deaths (CC BY 4.0) and DIVI ICU patients. Those data determine rho, zeta_0 and mostly kappa_q.
  The other rates, icu_share and the cost of lockdown are assumed.
regions: [regions.csv, fitted.csv]
fluxes: {file: fluxes.csv, mode: commute}
costs: {share_of_gdp: 0.36}  # Assumed: Italy's share.
currency: million EUR
