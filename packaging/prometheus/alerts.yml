# Alert rules for what `nbdraid --metrics` serves.
groups:
  - name: nbdraid
    rules:
      - alert: NbdraidDegraded
        expr: nbdraid_degraded > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.array }} lacks {{ $value }} of its members"
          description: Replace the disk. `nbdraid --detail` shows which it is.

      - alert: NbdraidFailed
        expr: nbdraid_failed > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.array }} has lost more members than it can spare"
          description: Requests fail. See the manual's page on rescuing an array.

      - alert: NbdraidDataLost
        expr: nbdraid_lost_bytes > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.array }} cannot read {{ $value }} bytes of its data"
          description: "`nbdraid --detail` says where. See the manual's page on rescuing an array."

      - alert: NbdraidBadBlocks
        expr: nbdraid_bad_rows > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.array }} has {{ $value }} rows without full redundancy"
          description: Run `--action=check`, which mends the blocks that it can.

      - alert: NbdraidJournalHalted
        expr: nbdraid_journal_halted > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.array }} takes no writes, as its journal has dropped out"
          description: Bring the journal back. Removing it gives up the data that only it has.

      - alert: NbdraidJournalLost
        expr: nbdraid_journal_failed > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.array }} has lost its journal"
          description: The write hole is open until `--add-journal` adds another.

      - alert: NbdraidJournalDegraded
        expr: nbdraid_journal_degraded > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.array }} has lost its journal's mirror"
          description: One device holds all dirty data until `--add-journal` adds another.

      - alert: NbdraidMismatches
        expr: nbdraid_mismatch_sectors > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.array }} has {{ $value }} sectors with wrong parity"
          description: Look at the disks' health, then see the manual's page on scrubbing.

      - alert: NbdraidCacheFailed
        expr: nbdraid_cache_failed > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.array }} has lost its read cache"
          description: No data is lost, but reads are slower. Add another.

      - alert: NbdraidReadErrors
        expr: increase(nbdraid_device_read_errors_total[1h]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.device }} in {{ $labels.array }} has read errors"
          description: They were answered from parity. Consider `--replace`.
