# Three deployments on a process work pool. rsmflow must be installed where the worker runs, so no
# code is pulled. See docs/clusters.md.
#
#   prefect worker start --pool rsmflow --type process --install-policy never --limit 4 &
#   RSMFLOW_ROOT=/data/campaigns prefect deploy --all --prefect-file deployments/prefect.yaml
name: rsmflow
pull: []

deployments:
  # prefect deployment run rsmflow-campaign/on-demand --param study=/data/campaigns/study.toml
  - name: on-demand
    description: Start or continue one campaign. Give absolute paths.
    entrypoint: rsmflow.flows.campaign
    work_pool:
      name: rsmflow

  # No concurrency limit: each campaign has its own lock, which a server restart cannot lose.
  - name: scheduled
    description: Continue the unfinished campaigns under a folder.
    entrypoint: rsmflow.flows.sweep
    parameters:
      root: "{{ $RSMFLOW_ROOT }}"
      time_limit: null # such as "4h": it ends by then, and the next tick carries on
    schedules:
      - interval: 300
    work_pool:
      name: rsmflow

  # Work every night until the budget is spent. Each morning has a confirmed answer.
  # Turn this schedule on, and that of `scheduled` off, or it goes on by day too.
  - name: nightly
    description: Continue the unfinished campaigns under a folder, from 22:00 to 06:00.
    entrypoint: rsmflow.flows.sweep
    parameters:
      root: "{{ $RSMFLOW_ROOT }}"
      time_limit: 8h
    schedules:
      - cron: "0 22 * * *"
        timezone: UTC
        active: false
    work_pool:
      name: rsmflow
