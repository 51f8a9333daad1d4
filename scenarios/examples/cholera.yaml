name: Cholera along a river
description: The river carries bacteria from an upstream town to two others.
model: cholera
network:
  regions: towns.csv
  fluxes: {file: river.csv, moves: [B]}
initial: {I: {source: 1}}
days: 90
