site_name: epinet
site_description: Simulate an epidemic on a network of regions, and design the policies that contain it
strict: true
use_directory_urls: false
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections, navigation.footer, search.highlight]
extra_css: [manual.css]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}
nav:
  - Start here: index.md
  - glossary.md
  - Tutorials:
      - tutorials/country.md
      - tutorials/plugin.md
      - tutorials/experiment.md
      - tutorials/tables.md
  - How-to guides:
      - how-to/scenarios.md
      - how-to/policies.md
      - how-to/plugins.md
      - how-to/experiments.md
      - how-to/agents.md
      - how-to/real-world.md
      - how-to/europe.md
      - how-to/networks.md
      - how-to/models.md
      - how-to/strata.md
      - how-to/open-populations.md
      - how-to/surveillance.md
      - how-to/calibrate.md
      - how-to/measures.md
      - how-to/several-measures.md
      - how-to/fit.md
      - how-to/reports.md
      - how-to/python.md
      - how-to/large-jobs.md
  - Explanation:
      - explanation/model.md
      - explanation/paper.md
      - explanation/findings.md
      - explanation/second-wave.md
      - explanation/searches.md
      - explanation/calibration.md
      - explanation/fitting.md
      - explanation/speed.md
      - explanation/architecture.md
  - Reference:
      - reference/commands.md
      - reference/scenario.md
      - reference/controllers.md
      - reference/data-settings.md
      - reference/api.md
      - reference/tables.md
      - reference/results.md
      - reference/bundled.md
      - reference/limits.md
