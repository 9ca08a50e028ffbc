project:
  type: website
  render:
    - nbs/**/*.ipynb
    - CONTRIBUTING.md
  resources:
    - index.html
    - site/katex/**
  post-render: site/finish.py

bibliography: site/references.bib
filters:
  - { at: pre-ast, path: site/book.lua }
format:
  html:
    theme: [default, site/theme.scss]
    toc: true
    code-overflow: wrap
    highlight-style: github
    html-math-method: { method: katex, url: /site/katex/ }
    grid: { sidebar-width: 280px, body-width: 860px, margin-width: 190px }

website:
  title: drift-nb
  page-navigation: true
  search: true
  sidebar:
    style: docked
    collapse-level: 1
    contents:
      - text: Home
        href: nbs/index.ipynb
      - section: Guide
        contents:
          - nbs/guide/tutorial.ipynb
          - nbs/guide/files.ipynb
          - nbs/guide/reshaping.ipynb
          - nbs/guide/observational.ipynb
          - nbs/guide/troubleshooting.ipynb
          - nbs/guide/extending.ipynb
          - nbs/guide/paper.ipynb
          - nbs/guide/glossary.ipynb
          - nbs/guide/reference.ipynb
          - nbs/guide/performance.ipynb
      - nbs/overview.ipynb
      - section: "1 · Ordinal link losses"
        href: nbs/measurement/losses.ipynb
        contents:
          - nbs/measurement/link_regression.ipynb
          - nbs/measurement/own_losses.ipynb
      - section: "2 · CJMLE"
        href: nbs/measurement/cjmle.ipynb
        contents:
          - nbs/measurement/factors.ipynb
          - nbs/measurement/responses.ipynb
          - nbs/measurement/objective.ipynb
          - nbs/measurement/start.ipynb
          - nbs/measurement/ball.ipynb
          - nbs/measurement/solver.ipynb
          - nbs/measurement/joint_step.ipynb
          - nbs/measurement/projected_gradient.ipynb
          - nbs/measurement/rotation.ipynb
      - section: "3 · The minimax centre"
        href: nbs/maximin/centre.ipynb
        contents:
          - nbs/maximin/sample.ipynb
          - nbs/maximin/anchor.ipynb
      - section: "4 · The δ† rule"
        href: nbs/maximin/on_target.ipynb
        contents:
          - nbs/studies/radius.ipynb
      - section: "5 · The maximin QP"
        href: nbs/maximin/program.ipynb
        contents:
          - nbs/maximin/reference.ipynb
          - nbs/maximin/hull.ipynb
          - nbs/model/comparators.ipynb
      - section: "6 · The DR-learner"
        href: nbs/effects/doubly_robust.ipynb
        contents:
          - nbs/effects/learners.ipynb
          - nbs/effects/per_arm.ipynb
          - nbs/effects/basis.ipynb
          - nbs/effects/regressors.ipynb
          - nbs/effects/propensity.ipynb
          - nbs/effects/folds.ipynb
          - nbs/effects/r_learner.ipynb
          - nbs/effects/balance.ipynb
          - nbs/effects/clusters.ipynb
      - section: Our extensions
        contents:
          - section: BayesDrift
            href: nbs/model/bayes.ipynb
            contents:
              - nbs/measurement/working_scores.ipynb
              - nbs/effects/sampling.ipynb
              - nbs/effects/posterior.ipynb
              - nbs/maximin/directions.ipynb
              - nbs/maximin/noisy_directions.ipynb
              - nbs/model/readout.ipynb
              - nbs/model/advice.ipynb
              - nbs/studies/bayes.ipynb
          - nbs/maximin/many_arms.ipynb
          - section: The tree
            href: nbs/model/tree.ipynb
            contents:
              - nbs/model/questions.ipynb
              - nbs/maximin/tree_search.ipynb
              - nbs/model/growing.ipynb
              - nbs/studies/tree.ipynb
          - section: The marginal estimator
            href: nbs/measurement/marginal.ipynb
            contents:
              - nbs/measurement/variational_bound.ipynb
              - nbs/measurement/posterior.ipynb
              - nbs/measurement/latent_regression.ipynb
              - nbs/measurement/quasi_newton.ipynb
              - nbs/measurement/dimension.ipynb
          - section: Evidence
            href: nbs/evaluation/assess.ipynb
            contents:
              - nbs/evaluation/verdict.ipynb
              - nbs/evaluation/plain_results.ipynb
              - nbs/evaluation/bootstrap.ipynb
              - nbs/evaluation/permutation.ipynb
              - nbs/effects/assignment.ipynb
              - nbs/evaluation/effect_tests.ipynb
              - nbs/evaluation/cluster_tests.ipynb
              - nbs/evaluation/tipping.ipynb
              - nbs/evaluation/aipw.ipynb
              - nbs/evaluation/value.ipynb
              - nbs/measurement/invariance.ipynb
              - nbs/measurement/unequal_spreads.ipynb
              - nbs/maximin/robustness.ipynb
              - nbs/model/trade_offs.ipynb
              - nbs/model/evidence.ipynb
      - section: Simulation studies
        contents:
          - section: The paper's
            contents:
              - nbs/simulation/simulator.ipynb
              - nbs/evaluation/metrics.ipynb
              - nbs/studies/varying_r.ipynb
              - nbs/studies/underrepresentation.ipynb
              - nbs/studies/consistency.ipynb
          - section: Ours
            contents:
              - nbs/simulation/clinical.ipynb
              - nbs/simulation/scenarios.ipynb
              - nbs/studies/random_designs.ipynb
              - nbs/studies/marginal_accuracy.ipynb
              - nbs/studies/model_checks.ipynb
              - nbs/studies/coverage.ipynb
              - nbs/studies/size_and_power.ipynb
              - nbs/studies/value.ipynb
              - nbs/studies/clusters.ipynb
      - section: Case studies
        contents:
          - nbs/studies/embarc.ipynb
          - nbs/studies/cognitive_training.ipynb
          - nbs/studies/caffeine.ipynb
          - nbs/studies/bouldering.ipynb
          - nbs/studies/cdisc_pilot.ipynb
          - nbs/studies/geometry.ipynb
      - section: Appendix
        contents:
          - CONTRIBUTING.md
          - section: Reading files
            contents:
              - nbs/data/formats/files.ipynb
              - nbs/data/formats/table.ipynb
              - nbs/data/formats/headers.ipynb
              - nbs/data/formats/cells.ipynb
              - nbs/data/formats/delimited.ipynb
              - nbs/data/formats/encodings.ipynb
              - nbs/data/formats/workbooks.ipynb
              - nbs/data/formats/workbook_size.ipynb
              - nbs/data/formats/statistical_files.ipynb
              - nbs/data/formats/r_files.ipynb
              - nbs/data/formats/frames.ipynb
              - nbs/data/formats/checkboxes.ipynb
              - nbs/data/formats/limits.ipynb
          - section: Reshaping long data
            contents:
              - nbs/data/shape.ipynb
              - nbs/data/exports.ipynb
              - nbs/data/visits.ipynb
              - nbs/data/joining.ipynb
              - nbs/data/observations.ipynb
              - nbs/data/reshaping.ipynb
              - nbs/data/layout.ipynb
              - nbs/data/inspection.ipynb
          - section: From a table to a trial
            contents:
              - nbs/data/reading.ipynb
              - nbs/data/trial.ipynb
              - nbs/data/scales.ipynb
              - nbs/data/kinds.ipynb
              - nbs/data/roles.ipynb
              - nbs/data/allocation.ipynb
              - nbs/data/columns.ipynb
              - nbs/data/codebook.ipynb
              - nbs/data/variables.ipynb
              - nbs/data/missing_codes.ipynb
              - nbs/data/wording.ipynb
              - nbs/data/far_values.ipynb
              - nbs/data/diagnostics.ipynb
              - nbs/data/item_coding.ipynb
              - nbs/data/covariates.ipynb
              - nbs/data/covariate_coding.ipynb
              - nbs/data/schema.ipynb
              - nbs/data/examples.ipynb
              - nbs/data/simulated_embarc.ipynb
          - section: The fitted model
            contents:
              - nbs/model/drift.ipynb
              - nbs/model/options.ipynb
              - nbs/model/pipeline.ipynb
              - nbs/model/measuring.ipynb
              - nbs/model/outcome_losses.ipynb
              - nbs/model/domains.ipynb
              - nbs/model/rule.ipynb
              - nbs/model/result.ipynb
              - nbs/model/description.ipynb
              - nbs/model/describing.ipynb
              - nbs/model/uncertainty.ipynb
              - nbs/model/curves.ipynb
              - nbs/model/loading_errors.ipynb
              - nbs/model/patient_tables.ipynb
              - nbs/model/diagnostics.ipynb
              - nbs/model/external.ipynb
              - nbs/model/value_table.ipynb
              - nbs/model/summary.ipynb
              - nbs/model/findings.ipynb
              - nbs/model/headline.ipynb
              - nbs/model/wording.ipynb
              - nbs/model/saving.ipynb
              - nbs/model/codec.ipynb
              - nbs/model/outputs.ipynb
          - section: Compiled kernels
            contents:
              - nbs/measurement/backend.ipynb
              - nbs/measurement/compiled/compilation.ipynb
              - nbs/measurement/compiled/lanes.ipynb
              - nbs/measurement/compiled/vector_math.ipynb
              - nbs/measurement/compiled/lane_losses.ipynb
              - nbs/measurement/compiled/lane_steps.ipynb
              - nbs/measurement/compiled/kernels.ipynb
              - nbs/measurement/compiled/bound_kernels.ipynb
          - section: Running studies
            contents:
              - nbs/evaluation/runner.ipynb
              - nbs/evaluation/checkpoint.ipynb
              - nbs/evaluation/comparison.ipynb
              - nbs/simulation/stored.ipynb
              - nbs/simulation/experiments.ipynb
              - nbs/simulation/disturbances.ipynb
              - nbs/simulation/rivals.ipynb
              - nbs/simulation/case_studies.ipynb
              - nbs/simulation/population.ipynb
              - nbs/simulation/study_plots.ipynb
          - section: Plots
            contents:
              - nbs/style.ipynb
              - nbs/report/domain_plots.ipynb
              - nbs/report/geometry_plots.ipynb
              - nbs/report/angles.ipynb
              - nbs/report/rule_plots.ipynb
              - nbs/report/evidence_plots.ipynb
              - nbs/report/check_plots.ipynb
              - nbs/model/tree_plot.ipynb
              - nbs/report/paper_exhibits.ipynb
          - section: The report
            contents:
              - nbs/report/page.ipynb
              - nbs/report/results.ipynb
              - nbs/report/trial_sections.ipynb
              - nbs/report/participants.ipynb
              - nbs/report/rule_sections.ipynb
              - nbs/report/moderation.ipynb
              - nbs/report/examples.ipynb
              - nbs/report/alternatives.ipynb
              - nbs/report/patient.ipynb
              - nbs/report/appendix.ipynb
              - nbs/report/methods.ipynb
              - nbs/report/tables.ipynb
              - nbs/report/charts.ipynb
              - nbs/report/template.ipynb
              - nbs/report/stylesheet.ipynb
          - section: The command line
            contents:
              - nbs/cli/usage.ipynb
              - nbs/cli/app.ipynb
              - nbs/cli/commands.ipynb
              - nbs/cli/demo.ipynb
              - nbs/cli/inspect.ipynb
              - nbs/cli/fit.ipynb
              - nbs/cli/predict.ipynb
              - nbs/cli/reproduce.ipynb
              - nbs/cli/syntax.ipynb
              - nbs/cli/settings.ipynb
          - section: The package
            contents:
              - nbs/interface.ipynb
              - nbs/errors.ipynb
              - nbs/flags.ipynb
              - nbs/arrays.ipynb
              - nbs/moved.ipynb
