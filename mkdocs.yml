# The manual as a site: ./gr-crmoop docs. It loads nothing from the network, and opens from disk.
site_name: gr-crmoop
use_directory_urls: false
exclude_docs: site/
hooks: [docs/site/hooks.py]  # it takes the order of the pages from the README's table
extra_css: [manual.css]

theme:
  name: readthedocs
  highlightjs: false  # it would come from a CDN; Pygments colours the code instead

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}  # GitHub's anchors

plugins:
  - mkdocstrings:
      handlers:
        python:
          paths: [python]
          options:
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            heading_level: 3
            show_root_heading: true
            show_root_full_path: false
            show_bases: false
            show_source: false
            show_labels: false
            separate_signature: true
            merge_init_into_class: true
            members_order: source
            line_length: 90
            # Private names, and what only GNU Radio's scheduler and our other blocks call.
            filters: ["!^_", "!^(start|stop|forecast|work|general_work|convert|arrived|flush|listener_.*)$"]
