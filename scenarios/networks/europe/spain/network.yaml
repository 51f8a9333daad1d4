extends: ../common.yaml
name: Spain
regions: {file: ../regions.csv, where: {country: "ES"}, decimal: "."}
level: 2
per_100k: {icu_beds: 9.7}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 9.7 per 100,000, intermediate care included; give a
    table of your own in network.regions
