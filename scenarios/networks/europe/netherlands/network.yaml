extends: ../common.yaml
name: Netherlands
regions: {file: ../regions.csv, where: {country: "NL"}, decimal: "."}
level: 2
per_100k: {icu_beds: 6.4}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 6.4 per 100,000, intermediate care included; give a
    table of your own in network.regions
