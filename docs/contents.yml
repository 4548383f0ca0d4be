root: index
entries:
  - file: start
  - file: guides/index
    entries:
      - file: guides/panels
      - file: guides/portfolios
      - file: guides/monitoring
      - file: guides/live-streams
      - file: guides/signals
      - file: guides/large-jobs
      - file: guides/clusters
  - file: reference/index
    entries:
      - file: reference/installation
      - file: reference/api/index
        entries:
          - file: reference/api/tables
          - file: reference/api/windows
          - file: reference/api/tensors
          - file: reference/api/statistics
          - file: reference/api/alarms
          - file: reference/api/pools
      - file: reference/command
      - file: reference/options
      - file: reference/columns
      - file: reference/windows
      - file: reference/groups
      - file: reference/tensors
      - file: reference/arrays-and-frames
      - file: reference/file-types
      - file: reference/tables
      - file: reference/missing-values
      - file: reference/stored-formats
      - file: reference/limits
      - file: reference/other-packages
      - file: reference/glossary
  - file: methods/index
    entries:
      - file: methods/accuracy
      - file: methods/engines
      - file: methods/kernels
      - file: methods/splits
      - file: methods/alerts
      - file: methods/alarms
      - file: methods/risk
      - file: methods/sources
      - file: methods/paper
      - file: methods/architecture
      - file: methods/extending
      - file: methods/bibliography
  - file: evidence/index
    entries:
      - file: evidence/speed
      - file: evidence/scaling
      - file: evidence/alerts
      - file: evidence/change-alarm
      - file: evidence/risk
      - file: evidence/sources
      - file: evidence/estimators
      - file: evidence/paper
      - file: evidence/faults
      - file: evidence/systems
  - file: changelog
