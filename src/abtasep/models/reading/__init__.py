"""Text as people type and save it. The rest of the package reads through `models.expressions` and `models.sizes`.

A formula is cut into `tokens`, whose `names` are looked up, and is built by the `parser`. Numbers are spelled as in
`numerals`, and come several at a time in `lists`. A model's file is `toml_text`, perhaps in one of the `code_pages`.

One rule holds throughout: what has one meaning is accepted, and what has two gets a message that names both.
"""
