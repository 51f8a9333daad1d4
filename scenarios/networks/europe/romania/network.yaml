extends: ../common.yaml
name: Romania
regions: {file: ../regions.csv, where: {country: "RO"}, decimal: "."}
level: 3
per_100k: {icu_beds: 21.4}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 21.4 per 100,000, intermediate care included; give a
    table of your own in network.regions
