extends: ../common.yaml
name: Serbia
regions: {file: ../regions.csv, where: {country: "RS"}, decimal: "."}
level: 1
defaults: {icu_beds: 0}
assumed:
  icu_beds: >-
    there is no figure for ICU beds, so none are counted; give network.per_100k.icu_beds, or a table
    of your own in network.regions
