/**
 * The functions of the keeper's shell. To fail, one returns an `errno` that
 * `Keeper` knows, or 1 after printing the reason.
 */
export const KEEPER_SOURCE: string = `
scratch= staging= target= staged= pid= group=
trap '' PIPE
trap exit HUP INT TERM
trap leave EXIT

leave() {
  [ "$group" ] && kill -s KILL -- "-$group"
  # A stage that still runs may add a file under the first attempt.
  remove_files || remove_files
  # Ctrl-C reaches the stages too: they get a moment to act on it.
  [ "$pid" ] && kill -0 "$pid" && sleep 1 && end_tree "$pid"
}

remove_files() {
  set --
  [ "$staging" ] && set -- "$staging"
  [ "$scratch" ] && set -- "$@" "$scratch"
  rm -rf -- "$@"
}

# The path has to survive as an unquoted $IN or $OUT.
make_scratch() {
  case $TMPDIR in
    *[!A-Za-z0-9_./-]* | [!/]* | '') set -- /tmp ;;
    *) set -- "$TMPDIR" ;;
  esac
  scratch=$(mktemp -d "$1/pipes-XXXXXXXX") || return 1
  printf %s "$scratch"
}

absolute() {
  case $1 in /*) path=$1 ;; *) path=$PWD/$1 ;; esac
}

check_input() { # file, the letter of the stage that reads it
  [ -e "$1" ] || return 2
  [ -d "$1" ] && [ "$2" != f ] && return 21
  [ -r "$1" ] || return 13
}

link_input() { # file, plain name
  absolute "$1"
  mkdir "$scratch/in" && ln -s "$path" "$scratch/in/$2" || return 1
}

# Prints "staged" if the output is to be written under $scratch/out.
stage_output() { # file, plain name
  absolute "$1"
  target=$path
  [ -d "$target" ] && return 21
  if [ -e "$target" ]; then
    [ -w "$target" ] || return 13
    [ -f "$target" ] || return 0
  fi
  hops=0
  while [ -h "$target" ]; do
    [ $((hops += 1)) -le 40 ] || return 40
    # The dot keeps the line ends that a name may end with.
    link=$(readlink "$target" && echo .) || return 1
    case $link in
      /*) target=\${link%??} ;;
      *) target=\${target%/*}/\${link%??} ;;
    esac
  done
  folder=\${target%/*}/
  [ -d "$folder" ] || return 2
  if staging=$(mktemp -d "$folder.pipes-XXXXXXXX" 2>&1); then
    ln -s "$staging" "$scratch/out" || return 1
    staged=$staging/$2
  else
    reason=$staging staging=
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

# Fails where a new file could not stand in for the old one.
replace() {
  [ "$staging" ] || return
  set -- $(stat -c '%h %u:%g %a' "$target" || stat -f '%l %u:%g %Mp%Lp' "$target")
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

# A number that no process holds any more may soon be a stranger's.
unwatch() {
  pid=
  kill -0 "-$group" 2>/dev/null || group=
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

# A stopped parent can neither start a child nor note the death of one.
end_tree() {
  kill -s STOP "$1" || return
  for child in $(children "$1"); do end_tree "$child"; done
  kill -s KILL "$1"
}

end_stages() {
  [ "$pid" ] && end_tree "$pid"
  [ "$group" ] && kill -s KILL -- "-$group"
  pid= group=
}
`;
