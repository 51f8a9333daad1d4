# What the countries in the folders beside this file share. README.md has the sources in full.
credit: >-
  Regions (NUTS 2016), population (2019) and GDP (2018): Eurostat, CC BY 4.0, partly by way of Google's
  covid-19-open-data. Centres: from GeoNames, CC BY 4.0. ICU beds per head (2010-11): Rhodes et al.,
  Intensive Care Medicine 38, 1647 (2012). All are modified.
fluxes: {model: radiation, travelling: 0.02}
costs: {share_of_gdp: 0.36}
currency: million EUR
assumed:
  fluxes: >-
    travel is assumed: 2% of each region's people, islands included, spend the day elsewhere, as a
    radiation model shares them out; on a typical German link that model is off by a factor of 2.5;
    give network.fluxes if you have counts
  costs: a day of lockdown is assumed to cost 36% of a day's GDP, as in Italy; see network.costs
