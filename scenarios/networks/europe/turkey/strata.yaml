population: {file: ../regions.csv, where: {country: "TR"}}
# There are no contact matrices for this country.
credit: "Ages: Eurostat (2019), CC BY 4.0."
