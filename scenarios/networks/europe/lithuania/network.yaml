extends: ../common.yaml
name: Lithuania
regions: {file: ../regions.csv, where: {country: "LT"}, decimal: "."}
level: 3
per_100k: {icu_beds: 15.5}
assumed:
  icu_beds: >-
    ICU beds are the national rate of 2010-11, 15.5 per 100,000, intermediate care included; give a
    table of your own in network.regions
