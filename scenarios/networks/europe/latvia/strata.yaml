population: {file: ../regions.csv, where: {country: "LV"}}
contacts: {file: ../contacts.csv, where: {country: "LV"}}
credit: >-
  Ages: Eurostat (2019), CC BY 4.0. Contacts: Mistry et al., Nature Communications 12, 323 (2021), under
  the Apache License 2.0; weighted by setting, and merged from single years to these bands.
