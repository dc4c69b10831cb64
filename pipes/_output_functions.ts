/**
 * The control shell's functions for a run's output.
 *
 * `stage_output` makes $scratch/out, where the output waits for success. That is
 * near the real file if it can be, for a rename, but outside an input folder,
 * which a command may walk. It prints "new", "old", or nothing for a device or
 * FIFO, which is written directly.
 *
 * `commit` checks the extra files that a stage made in that folder, and then puts
 * them in place. The output goes last, so that it stays as it was if anything
 * else fails. A file is renamed over an old one, unless hard links or the owner
 * would be lost.
 */
export const OUTPUT_FUNCTIONS: string = `
find_target() { # a path; sets $target to the file that writing to it changes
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

stage_output() { # file, its name in that folder
  absolute "$1" && output=$path name=$2
  find_target "$output" || return
  [ -e "$target" ] && [ ! -f "$target" ] && return
  if [ -e "$target" ]; then printf old; else printf new; fi
  if is_in_input "\${target%/*}/" && make_staging "$input/.." || make_staging "\${target%/*}"; then
    waiting=$staging && ln -s "$staging" "$scratch/out" || return 1
  else
    waiting=$scratch/out && mkdir "$waiting" || return 1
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

each_extra() { # a function, a folder that waits, its place
  for file in "$2"/* "$2"/.[!.]* "$2"/..?*; do
    { [ "$file" = "$staged" ] || [ ! -e "$file" ] && [ ! -h "$file" ]; } && continue
    if [ -d "$file" ] && [ ! -h "$file" ] && [ -d "$3/\${file##*/}" ]; then
      each_extra "$1" "$file" "$3/\${file##*/}" || return
    else
      "$1" "$file" "$3/\${file##*/}" || return
    fi
  done
}

check_extra() { # a file that a stage made beside $OUT, its place
  if [ "$name" != "\${output##*/}" ]; then
    why='it could not be given the real name. Pass the output as an argument of its own'
  elif ! find_target "$2" || { [ -d "$1" ] && [ ! -h "$1" ] && [ -e "$2" ]; }; then
    why='its place is taken by another kind of file, or may not be written'
  elif names_scratch "$1" || names_scratch "$staged"; then
    why='a link or checksum has the temporary path. Make it from inside the folder'
  else
    return 0
  fi
  printf 'a stage made "%s" beside it, but %s' "\${2##*/}" "$why" && return 1
}

names_scratch() {
  { readlink "$1" || find "$1" -type f -size -200 -exec grep -ahE '[0-9a-f]{32}' {} +; } |
    grep -qF "$scratch/out"
} 2>/dev/null

replace() { # a file that waits to be $target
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

commit() {
  [ "$waiting" ] || return 0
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
`;
