name: USA
credit: >-
  Population: Census ACS 2019. ICU beds: CovidCareMap. GDP for 2019: BEA. Commuters: ACS 2011-2015
  by way of flepiMoP, summed by state and halved, since that copy's counts appear doubled (not
  confirmed against the Census original). Every disease rate and the cost of lockdown are assumed.
regions: regions.csv
fluxes: {file: fluxes.csv, mode: commute}
costs: {share_of_gdp: 0.36}  # Assumed: Italy's share.
currency: million USD
