import { OUTPUT_FUNCTIONS } from "./_output_functions.ts";

/**
 * What the control shell can be asked to do. A function fails by returning the
 * number that Linux has for the error, or by printing a reason and returning 1.
 */
export const CONTROL_FUNCTIONS: string = `
scratch='' staging='' waiting='' input='' copied='' pid='' group=''
trap '' PIPE
trap exit HUP INT TERM
trap clean_up EXIT

clean_up() {
  remove_fifos
  [ "$group" ] && kill -s KILL -- "-$group"
  # A stage may have locked a folder, or add a file during the first attempt.
  set -- \${staging:+"$staging"} \${scratch:+"$scratch"}
  rm -rf -- "$@" || { chmod -R u+rwx "$@"; rm -rf -- "$@"; }
  # If Ctrl-C ended the program, the stages get a second to act on it too.
  [ "$pid" ] && kill -0 "$pid" && sleep 1 && end_tree "$pid"
}

make_scratch() { # passes over a $TMPDIR that would need quotes in a command
  case $TMPDIR in
    *[!A-Za-z0-9_./-]* | [!/]* | '') set -- /tmp ;;
    *) set -- "$TMPDIR" ;;
  esac
  scratch=$(mktemp -d "$1/pipes-XXXXXXXX") || return 1
  printf %s "$scratch"
}

# Opening each one releases the reader that waits for a stage that never started.
remove_fifos() {
  [ "$scratch" ] || return 0
  for fifo in "$scratch"/*.stderr; do
    # shellcheck disable=SC2094 # No reader can start to wait once it is gone.
    if [ -p "$fifo" ]; then rm -f "$fifo" 3<>"$fifo"; fi
  done
}

check_cwd() { # the stages' folder; prints the program's
  [ -e "$1" ] || return 2
  [ -d "$1" ] || return 20
  [ -x "$1" ] || return 13
  printf %s "$PWD"
}

absolute() { case $1 in /*) path=$1 ;; *) path=$PWD/$1 ;; esac; }

check_input() { # file, "f" if the stage takes it as $IN
  [ -e "$1" ] || return 2
  [ -d "$1" ] && [ "$2" != f ] && return 21
  [ -r "$1" ] || return 13
  absolute "$1" && input=$path
}

link_input_folder() { ln -s "\${input%/*}/" "$scratch/in" || return 1; }

${OUTPUT_FUNCTIONS}

watch() { pid=$1 group=$2; }

# Forgets the ids that are now free, since the system may give them out again.
unwatch() {
  pid=
  kill -0 "-$group" 2>/dev/null || group=
  remove_fifos
  read_log
}

read_log() {
  [ -e "$scratch/log" ] || return 0
  while read -r line; do echo "$line"; done <"$scratch/log"
}

children() {
  cat /proc/"$1"/task/*/children ||
    ps -A -o ppid= -o pid= | sed -n "s/^ *$1  *//p"
}

# The parent is stopped first, so that it can't start a child or log one's death.
end_tree() {
  kill -s STOP "$1" || return
  for child in $(children "$1"); do end_tree "$child"; done
  kill -s KILL "$1"
}

end_stages() {
  [ "$pid" ] && end_tree "$pid"
  [ "$group" ] && kill -s KILL -- "-$group"
  pid='' group=''
}
`;
