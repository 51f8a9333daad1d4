extends: ../common.yaml
name: Liechtenstein
regions: {file: ../regions.csv, where: {country: "LI"}, decimal: "."}
level: 1
defaults: {icu_beds: 0}
assumed:
  icu_beds: >-
    there is no figure for ICU beds, so none are counted; give network.per_100k.icu_beds, or a table
    of your own in network.regions
