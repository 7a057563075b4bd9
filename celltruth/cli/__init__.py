"""The command line, which only parses arguments and prints.

A module that defines ``command`` is the command of its name. Each imports the heavy parts of the
package inside its functions, so that ``celltruth --help`` stays quick.
"""
