extends: ../common.yaml
name: France
regions: {file: ../regions.csv, where: {country: "FR"}, decimal: "."}
level: 1
per_100k: {icu_beds: 11.6}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 11.6 per 100,000, intermediate care included; give a
    table of your own in network.regions
