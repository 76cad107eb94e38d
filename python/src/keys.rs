//! Between the keys of a sweep and Python's dicts, lists and arrays.

use exsweep::Value;
use numpy::{PyArray1, PyArrayMethods};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyInt, PyList, PyString};

pub fn from_dict(dict: &Bound<PyDict>) -> PyResult<Vec<(String, Value)>> {
    dict.iter().map(|(key, item)| Ok((key.extract()?, from_object(&item)?))).collect()
}

fn from_object(object: &Bound<PyAny>) -> PyResult<Value> {
    Ok(if let Ok(dict) = object.cast::<PyDict>() {
        Value::Table(from_dict(dict)?)
    } else if let Ok(list) = object.cast::<PyList>() {
        Value::List(list.iter().map(|item| from_object(&item)).collect::<PyResult<_>>()?)
    } else if let Ok(array) = object.cast::<PyArray1<f64>>() {
        Value::Numbers(array.try_readonly()?.as_slice()?.into())
    } else if object.is_instance_of::<PyString>() {
        Value::Text(object.extract()?)
    } else if object.is_instance_of::<PyBool>() {
        Value::Boolean(object.extract()?)
    } else if object.is_instance_of::<PyInt>() {
        Value::Integer(object.extract()?)
    } else {
        Value::Float(object.extract()?)
    })
}

pub fn to_dict<'py>(py: Python<'py>, entries: &[(String, Value)]) -> PyResult<Bound<'py, PyDict>> {
    let dict = PyDict::new(py);
    for (key, value) in entries {
        dict.set_item(key, to_object(py, value)?)?;
    }
    Ok(dict)
}

fn to_object<'py>(py: Python<'py>, value: &Value) -> PyResult<Bound<'py, PyAny>> {
    match value {
        Value::Text(text) => text.into_bound_py_any(py),
        Value::Integer(integer) => integer.into_bound_py_any(py),
        Value::Float(float) => float.into_bound_py_any(py),
        Value::Boolean(truth) => truth.into_bound_py_any(py),
        Value::Numbers(numbers) => Ok(PyArray1::from_slice(py, numbers).into_any()),
        Value::Table(entries) => to_dict(py, entries).map(Bound::into_any),
        Value::List(values) => {
            values.iter().map(|value| to_object(py, value)).collect::<PyResult<Vec<_>>>()?.into_bound_py_any(py)
        }
    }
}
