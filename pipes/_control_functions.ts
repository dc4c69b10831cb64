/**
 * What the control shell can be asked to do. A function fails by returning the
 * number that Linux has for the error, or by printing a reason and returning 1.
 */
export const CONTROL_FUNCTIONS: string = `
scratch='' staging='' input='' copied='' pid='' group=''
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
  absolute "$1"
  input=$path
}

link_input_folder() { ln -s "\${input%/*}/" "$scratch/in" || return 1; }

# Sets $target to the file that writing to $1 changes, if it may be written.
find_target() {
  target=$1 links=0
  [ -d "$target" ] && return 21
  if [ -e "$target" ]; then
    [ -w "$target" ] || return 13
    [ -f "$target" ] || return 0
  fi
  while [ -h "$target" ]; do
    [ $((links += 1)) -le 40 ] || return 40
    # Without the dot, $(...) would drop newlines at the end of the name.
    link=$(readlink -n "$target" && echo .) || return 1
    case $link in
      /*) target=\${link%?} ;;
      *) target=\${target%/*}/\${link%?} ;;
    esac
  done
  [ -d "\${target%/*}/" ] || return 2
  [ -e "$target" ] || [ -w "\${target%/*}/" ] || return 13
}

# Makes $scratch/out, where the output waits for success: near the real file if it
# can be, for a rename. Prints "new", "old", or nothing for a device or FIFO.
stage_output() { # file, its name in that folder
  absolute "$1"
  output=$path name=$2
  find_target "$output" || return
  if [ -f "$target" ]; then printf old; elif [ -e "$target" ]; then return; else printf new; fi
  # A command that walks its input folder must not find ours in there.
  if is_in_input "\${target%/*}/" && make_staging "$input/.." || make_staging "\${target%/*}"; then
    ln -s "$staging" "$scratch/out" || return 1
  else
    mkdir "$scratch/out" || return 1
  fi
}

make_staging() { staging=$(mktemp -d "$1/.pipes-XXXXXXXX" 2>/dev/null); }

is_in_input() {
  [ -d "$input" ] || return
  case $(cd -P "$1" && pwd)/ in "$(cd -P "$input" && pwd)"/*) ;; *) return 1 ;; esac
}

copy_old() { # what follows the output's name, if anything
  [ "$1" ] || copied=$(version)
  [ ! -f "$output$1" ] || cp -p "$output$1" "$scratch/out/$name$1" || return 1
}

version() { stat -Lc '%i %s %y' "$output" || stat -Lf '%i %z %Fm' "$output" || echo none; } 2>/dev/null

# Calls $1 with each file in folder $2 but the output, and its place in folder $3.
each_extra() {
  for file in "$2"/* "$2"/.[!.]* "$2"/..?*; do
    if [ "$file" = "$staged" ] || { [ ! -e "$file" ] && [ ! -h "$file" ]; }; then
      continue
    elif [ -d "$file" ] && [ ! -h "$file" ] && [ -d "$3/\${file##*/}" ]; then
      each_extra "$1" "$file" "$3/\${file##*/}" || return
    else
      "$1" "$file" "$3/\${file##*/}" || return
    fi
  done
}

check_extra() { # a file that a stage made beside $OUT, its place
  if [ "$name" != "\${output##*/}" ]; then
    echo 'the command needs a plain name for its output, so that would be misnamed'
  elif ! find_target "$2" || { [ -d "$1" ] && [ ! -h "$1" ] && [ -e "$2" ]; }; then
    echo 'that is in the way of another file, or may not be written'
  elif names_scratch "$1" || names_scratch "$staged"; then
    echo 'a link or checksum has the temporary path. Change to its folder first'
  else
    return 0
  fi
  printf '(A stage made %s beside it.)' "\${2##*/}"
  return 1
}

names_scratch() {
  { readlink "$1" || find "$1" -type f -size -200 -exec grep -ahE '[0-9a-f]{32}' {} +; } |
    grep -qF "$scratch/out"
} 2>/dev/null

# Renames a file over the old one, unless hard links or owner would be lost.
replace() {
  [ "$staging" ] && [ -f "$target" ] || return
  # shellcheck disable=SC2046 # The three fields are meant to be split.
  set -- "$1" $(stat -c '%h %u:%g %a' "$target" || stat -f '%l %u:%g %Mp%03Lp' "$target")
  [ "$2" = 1 ] && chown "$3" "$1" && chmod "$4" "$1" && mv -f "$1" "$target"
}

put() { # a file that waits, its place
  if [ -h "$1" ]; then target=$2 && rm -f "$2"; else find_target "$2"; fi || return
  if [ ! -e "$target" ]; then
    mv -f "$1" "$target" || return 1
  elif ! replace "$1" 2>/dev/null && ! cat <"$1" >"$target"; then
    printf 'The output is kept in %s' "$1"
    if [ "$staging" ]; then staging=; else scratch=; fi
    return 1
  fi
}

# The output is last, so that it stays as it was if anything else fails.
commit() {
  waiting=\${staging:-$scratch/out}
  staged=$waiting/$name
  if [ "$copied" ]; then
    # Where there is flock, no other run gets between the check and the rename.
    { command exec 9<"\${target%/*}/" && flock 9; } 2>/dev/null
    [ "$copied" = "$(version)" ] || { echo it changed while the stages ran; return 1; }
  fi
  find_target "$output" && each_extra check_extra "$waiting" "\${output%/*}" &&
    each_extra put "$waiting" "\${output%/*}" || return
  [ ! -e "$staged" ] || put "$staged" "$output"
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
