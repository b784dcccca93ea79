# `har book` stages this folder beside the executed notebooks and compiles it.
title: har-core
author: The har-core developers
copyright: "2026"
only_build_toc_files: true
exclude_patterns: [_build, data, notebooks, runs]

execute:
  execute_notebooks: "off"

parse:
  myst_enable_extensions: [colon_fence, dollarmath, amsmath, deflist]

bibtex_bibfiles: [references.bib]

sphinx:
  extra_extensions:
    - sphinx.ext.autodoc
    - sphinx.ext.napoleon
    - sphinx-mathjax-offline
    - har_core.publishing._sphinx
  config:
    language: en
    bibtex_reference_style: author_year
    bibtex_default_style: plain
    add_module_names: false
    autodoc_default_options:
      members: true  # of a module, its __all__
      exclude-members: >-  # scikit-learn adds these to every estimator
        set_fit_request, set_predict_request, set_predict_proba_request, set_score_request,
        set_partial_fit_request, set_transform_request, set_inverse_transform_request,
        set_split_request, set_decision_function_request
    autodoc_inherit_docstrings: false
    autodoc_member_order: bysource
    autodoc_mock_imports: [torch]  # slow to import, and not part of the book extra
    autodoc_preserve_defaults: true
    autodoc_typehints: none
    napoleon_attr_annotations: false
    napoleon_use_ivar: true
    napoleon_use_param: false
    toc_object_entries: false
    myst_heading_anchors: 3
    nb_merge_streams: true
    html_extra_path: [extra]  # made while staging
    html_copy_source: false
    html_show_sourcelink: false
    html_context:
      default_mode: light
    html_theme_options:
      navbar_persistent: []
      use_download_button: false
      use_fullscreen_button: false
      home_page_in_toc: true
      extra_footer: For research use only. This is not a medical device.
