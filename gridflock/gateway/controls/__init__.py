"""The rules that turn a commanded power into what each kind of device takes."""
