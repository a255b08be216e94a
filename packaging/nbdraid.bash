# shellcheck shell=bash
# Completion for nbdraid. Options come from its --help, and arrays and their
# attributes from the run directory.

_nbdraid_run_directory() {
  if [[ -n ${NBDRAID_RUN_DIR:-} ]]; then
    echo "$NBDRAID_RUN_DIR"
  elif ((EUID == 0)); then
    echo /run/nbdraid
  elif [[ -w ${XDG_RUNTIME_DIR:-} ]]; then
    echo "$XDG_RUNTIME_DIR/nbdraid"
  else
    echo "/tmp/nbdraid-$EUID"
  fi
}

# Offers those lines of its input that start with what has been typed. They are
# quoted and never expanded, since a name may hold anything.
_nbdraid_offer() {
  local choice
  while IFS= read -r choice; do
    [[ $choice != "$cur"* ]] || COMPREPLY+=("$(printf %q "$choice")")
  done
}

_nbdraid_options() {
  "$1" ${2:+"$2"} --help 2>/dev/null | sed -nE 's/^  (-.,|   ) (--[a-z-]+=?).*/\2/p'
}

_nbdraid_arrays() {
  find "$(_nbdraid_run_directory)" -mindepth 1 -maxdepth 1 -type d ! -name '.*' -printf '%f\n' 2>/dev/null
}

_nbdraid_attributes() {
  find "$(_nbdraid_run_directory)/${1##*/}"/{md,cache} -type f -printf '%H/%P\n' 2>/dev/null |
    sed -E 's,^.*/md/,,; s,^.*/cache/,cache/,'
}

_nbdraid() {
  # shellcheck disable=SC2034  # _init_completion sets them all.
  local cur prev words cword split
  _init_completion -s || return

  local values=()
  case $prev in
    --level) values=(4 5 6) ;;
    --metadata) values=(1.0 1.1 1.2) ;;
    --layout) values=({left,right}-{,a}symmetric parity-{first,last}) ;;
    --action) values=(check repair mend idle frozen) ;;
    --driver) values=(nbd ublk) ;;
    --update) values=(name homehost uuid resync devicesize no-bitmap bbl no-bbl force-no-bbl no-ppl) ;;
    --bitmap) values=(internal none) ;;
  esac

  local mode=${words[1]}
  if ((${#values[@]} > 0)); then
    _nbdraid_offer < <(printf '%s\n' "${values[@]}")
  elif [[ $cur == -* ]]; then
    ((cword > 1)) || mode=
    [[ -z $mode || $mode == -* ]] || mode=--manage
    _nbdraid_offer < <(_nbdraid_options "$1" "${mode%%=*}")
    [[ ${COMPREPLY[0]:-} != *= ]] || compopt -o nospace 2>/dev/null
  elif [[ $mode == --[gs]et ]] && ((cword == 3)); then
    _nbdraid_offer < <(_nbdraid_attributes "${words[2]}")
  else
    _filedir
    _nbdraid_offer < <(_nbdraid_arrays)
  fi
}

complete -F _nbdraid nbdraid
