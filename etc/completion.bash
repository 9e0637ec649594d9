# shellcheck shell=bash
# Completion for mflctl and mfld. It asks the program for its commands, so the two always agree.

_mfld_complete() {
    local word=$2 previous=$3 name options choices="" command="" own="" every="" i
    local -a typed=()
    local -A options_of=()
    while IFS=: read -r name options; do
        options_of[$name:]=$options
        every+=$options
    done < <("${1/#\~\//$HOME/}" --help=words 2>/dev/null)

    # The operands so far. Bash makes three words of --name=value.
    for ((i = 1; i < COMP_CWORD; i++)); do
        if [[ ${COMP_WORDS[i]} != [-=]* && ${COMP_WORDS[i - 1]} != = && "$every " != *" ${COMP_WORDS[i - 1]}= "* ]]; then
            typed+=("${COMP_WORDS[i]}")
        fi
    done
    for name in "${!options_of[@]}"; do
        options=${options_of[$name]} name=${name%:}
        if [[ "${typed[*]} " == "$name "* ]]; then
            command=$name own=$options
        fi
        if [[ ${#typed[@]} == 0 ]]; then
            choices+=" ${name%% *}"
        elif [[ $name == "${typed[*]} "* ]]; then
            choices+=" ${name#* }"
        fi
    done

    # With no reply, bash offers file names.
    COMPREPLY=()
    [[ $previous == = || "${own:-$every} " == *" $previous= "* ]] && return
    if [[ $word == -* ]]; then
        choices="${own//=/} --help"
        [[ $command ]] || choices+=" --version"
    fi
    mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word" | sort -u)
}

complete -o default -F _mfld_complete mflctl mfld
