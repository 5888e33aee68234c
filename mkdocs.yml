site_name: hil
site_description: Data-driven, abstraction-based control for hardware-in-the-loop rigs
use_directory_urls: false # so that the built pages also open from disk
hooks: [docs/site_hooks.py]
watch: [README.md, CONTRIBUTING.md, firmware_protocol.md]
exclude_docs: |
  *.py
  __pycache__/

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # The theme would otherwise fetch its fonts from the network.
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

extra_css: [docs/site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., adapters, simulators]
          options:
            docstring_style: google
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            docstring_section_style: list
            filters: ["!^_"]
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            preload_modules: [hil_adapters]
            separate_signature: true
            show_root_heading: true
            show_source: false

# Paths are relative to the repository: see docs/site_hooks.py.
nav:
  - Home: README.md
  - docs/concepts.md
  - docs/guides/first-rig.md
  - Making a controller:
      - docs/guides/feedback.md
      - docs/guides/unstable.md
      - docs/guides/calibrated.md
      - docs/guides/certified.md
      - docs/guides/advice.md
      - docs/guides/shield.md
      - docs/guides/tasks.md
  - Data and results:
      - docs/guides/logs.md
      - docs/guides/plants.md
      - docs/guides/validate.md
      - docs/guides/report.md
      - docs/guides/export.md
      - docs/guides/scripting.md
  - Hardware:
      - docs/guides/own-sketch.md
      - docs/guides/firmware.md
      - docs/guides/flash.md
      - docs/guides/boards.md
      - docs/guides/bench.md
      - docs/guides/link.md
      - docs/guides/porting.md
  - Reference:
      - docs/reference/campaign.md
      - docs/reference/specs.md
      - docs/reference/commands.md
      - docs/reference/python.md
      - docs/reference/log-files.md
      - docs/reference/exports.md
      - docs/reference/run-folder.md
      - docs/reference/image.md
      - firmware_protocol.md
      - docs/reference/figures.md
      - docs/reference/upgrading.md
  - Internals:
      - docs/internals/architecture.md
      - docs/internals/abf.md
      - docs/internals/enclosure.md
      - docs/internals/calibrated.md
      - docs/internals/feedback.md
      - docs/internals/prior.md
      - docs/internals/advice.md
      - docs/internals/motor.md
      - docs/internals/paper.md
      - CONTRIBUTING.md
