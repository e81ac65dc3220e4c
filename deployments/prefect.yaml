# Runs Previsa in an existing Prefect work pool, whose workers have Previsa installed:
#
#   export WORK_POOL=my-pool PREVISA_CONFIG=/srv/previsa/previsa.toml
#   prefect --no-prompt deploy --all --prefect-file deployments/prefect.yaml
#
# PREVISA_CONFIG is a path on the worker. Its workspace must be on a disk that outlives a run.
name: previsa

# Nothing to build or fetch: the flow comes from the installed package.
build: []
push: []
pull: []

deployments:
  - name: previsa
    entrypoint: previsa.flows.unattended.unattended_flow
    work_pool:
      name: "{{ $WORK_POOL }}"
      job_variables:
        env:
          PREVISA_CONFIG: "{{ $PREVISA_CONFIG }}"
          DO_NOT_TRACK: "true"
          PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY: "false"
          PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS: "false"
    concurrency_limit:
      limit: 1
      collision_strategy: ENQUEUE
    schedules:
      - cron: "0 6 3 * *"
        timezone: UTC
    triggers:
      - type: event
        name: "previsa: new sales"
        expect: [previsa.sales.arrived]
        match:
          prefect.resource.id: previsa.project.previsa
        parameters:
          only_if_new: true
