/**
 * What the control shell can be asked to do. A function fails by returning the
 * number that Linux has for the error, or by printing a reason and returning 1.
 */
export const CONTROL_FUNCTIONS: string = `
scratch='' staging='' target='' staged='' pid='' group=''
trap '' PIPE
trap exit HUP INT TERM
trap clean_up EXIT

clean_up() {
  remove_fifos
  [ "$group" ] && kill -s KILL -- "-$group"
  # A stage that still runs may add a file during the first attempt.
  remove_files || remove_files
  # If Ctrl-C ended the program, the stages get a second to act on it too.
  [ "$pid" ] && kill -0 "$pid" && sleep 1 && end_tree "$pid"
}

remove_files() {
  rm -rf -- \${staging:+"$staging"} \${scratch:+"$scratch"}
}

# A $TMPDIR that would need quotes is passed over, since $IN and $OUT get none.
make_scratch() {
  case $TMPDIR in
    *[!A-Za-z0-9_./-]* | [!/]* | '') set -- /tmp ;;
    *) set -- "$TMPDIR" ;;
  esac
  scratch=$(mktemp -d "$1/pipes-XXXXXXXX") || return 1
  printf %s "$scratch"
}

make_fifos() {
  mkfifo "$@" || return 1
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

absolute() {
  case $1 in /*) path=$1 ;; *) path=$PWD/$1 ;; esac
}

check_input() { # file, "f" if the stage takes it as $IN
  [ -e "$1" ] || return 2
  [ -d "$1" ] && [ "$2" != f ] && return 21
  [ -r "$1" ] || return 13
}

link_input() { # file, a name for it that needs no quotes
  absolute "$1"
  mkdir "$scratch/in" && ln -s "$path" "$scratch/in/$2" || return 1
}

# Makes $scratch/out, where the output waits for success: beside the real file
# if it can be, for a rename. Prints "staged", or nothing for a device or FIFO.
stage_output() { # file, a name for it that needs no quotes
  absolute "$1"
  target=$path
  [ -d "$target" ] && return 21
  if [ -e "$target" ]; then
    [ -w "$target" ] || return 13
    [ -f "$target" ] || return 0
  fi
  links=0
  while [ -h "$target" ]; do
    [ $((links += 1)) -le 40 ] || return 40
    # Without the dot, $(...) would drop newlines at the end of the name.
    link=$(readlink -n "$target" && echo .) || return 1
    case $link in
      /*) target=\${link%?} ;;
      *) target=\${target%/*}/\${link%?} ;;
    esac
  done
  folder=\${target%/*}/
  [ -d "$folder" ] || return 2
  if staging=$(mktemp -d "$folder.pipes-XXXXXXXX" 2>&1); then
    ln -s "$staging" "$scratch/out" || return 1
    staged=$staging/$2
  else
    reason=$staging staging=''
    if [ ! -e "$target" ]; then
      [ -w "$folder" ] || return 13
      printf %s "$reason"
      return 1
    fi
    mkdir "$scratch/out" || return 1
    staged=$scratch/out/$2
  fi
  printf staged
}

# Renames the output over the old file, unless hard links or owner would be lost.
replace() {
  [ "$staging" ] || return
  # shellcheck disable=SC2046 # The three fields are meant to be split.
  set -- $(stat -c '%h %u:%g %a' "$target" || stat -f '%l %u:%g %Mp%03Lp' "$target")
  [ "$1" = 1 ] && chown "$2" "$staged" && chmod "$3" "$staged" &&
    mv -f "$staged" "$target"
}

commit() {
  [ -d "$target" ] && return 21
  if [ ! -e "$target" ]; then
    mv -f "$staged" "$target" || return 1
  elif ! replace 2>/dev/null && ! cat <"$staged" >"$target"; then
    printf 'The output is kept in %s' "$staged"
    if [ "$staging" ]; then staging=; else scratch=; fi
    return 1
  fi
}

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
